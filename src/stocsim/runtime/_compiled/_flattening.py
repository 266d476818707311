"""Rewrites of LLVM's text that leave a model as straight-line arithmetic.

LLVM vectorises only an innermost loop that calls no allocator. So for the loop over points to be
that one, the model's own loops are unrolled, and its temporary arrays move to the stack.
"""

import re
from collections import Counter
from collections.abc import Iterator

RESULT = "stocsim.result"  # marks a store to a place that belongs to one point

_FUNCTION = re.compile(r"^(define .*\{\n)((?:.*\n)*?)(?=\}$)", re.MULTILINE)
_NAME = r'(?:"[^"]*"|[-\w$.]+)'
_LABEL = re.compile(rf"({_NAME}):")
_TARGET = re.compile(rf"label %({_NAME})")
_BRANCH = re.compile(rf"(?m)^  br i1 [^,]*, label %({_NAME}), label %({_NAME})$")
_HINT = re.compile(r", !llvm\.loop !\d+")
_HARMLESS = re.compile(
    rf"^  (?:%{_NAME} = load (?!atomic|volatile)"
    r"|.*call void @llvm\.(?:assume|experimental\.noalias)).*",
    re.MULTILINE,
)
_ALLOCATION = re.compile(
    rf"^  (%{_NAME}) = .*call .*@NRT_MemInfo_alloc_aligned\(i64 (\d+), i32 \d+\).*", re.MULTILINE
)
_COUNTING = re.compile(r"^  .*call void @NRT_(?:in|de)cref\(.*\n", re.MULTILINE)
# Whatever could let an array outlive its turn of a loop, or is not understood.
_ESCAPE = re.compile(
    r"^  (?:store [^,]*ptr %|store [\[{<].*ptr.*, ptr |ret .*ptr"
    r"|(?:.* )?call (?!.*@(?:llvm|stocsim)\.))",
    re.MULTILINE,
)
_MOST_BYTES = 2**15  # of temporary arrays on the stack
_RECORD = "[5 x ptr]"  # Numba's, of an allocation; the fourth entry points to the data


# Numba reshapes through a C function, which hides the length of the result of `cumsum`.
_RESHAPE = "@numba_attempt_nocopy_reshape("
_VECTOR_RESHAPE = """
define internal i32 @reshape_vector(i64 %rank, ptr %shape, ptr %strides, i64 %new_rank,
                                    ptr %new_shape, ptr %new_strides, i64 %itemsize,
                                    i32 %order) alwaysinline {
  %stride = load i64, ptr %strides
  store i64 %stride, ptr %new_strides
  ret i32 1
}
"""


def with_plain_reshapes(text: str) -> str:
    """A vector reshaped to a vector keeps its stride."""
    of_vector = rf"{re.escape(_RESHAPE)}(?=i64 1, ptr [^,]*, ptr [^,]*, i64 1,)"
    text, count = re.subn(of_vector, "@reshape_vector(", text)
    return text + _VECTOR_RESHAPE * (count > 0)


def size(text: str) -> int:
    """About the number of instructions."""
    return text.count("\n  ")


def count_loops(text: str) -> int:
    return sum(len(list(_back_edges(found[2].split("\n")))) for found in _FUNCTION.finditer(text))


def asking_to_unroll(text: str) -> str:
    """A loop whose length is a constant will be unrolled, in full if it is short enough.

    The hint "full" knows no limit, and a long loop would then never finish compiling.
    """
    return _with_hints(text, ['!"llvm.loop.unroll.enable"', '!"llvm.loop.unroll.runtime.disable"'])


def with_independent_points(text: str) -> str:
    """Tell LLVM that no read, and no `RESULT`, depends on another turn of its loop.

    It takes that for granted only in a loop that writes nothing else.
    """
    group = f"!{_next_node(text)}"
    text = re.sub(rf"!{RESULT} !\d+", f"!llvm.access.group {group}", text)
    text = _HARMLESS.sub(rf"\g<0>, !llvm.access.group {group}", text)
    hint = f'!"llvm.loop.parallel_accesses", {group}'
    return _with_hints(f"{text}\n{group} = distinct !{{}}", [hint])


def with_unlikely_exits(text: str) -> str:
    """For a loop with a ``break``, unrolled.

    LLVM would guess that each exit is taken half the time, and find the rest not worth vectorising.
    """
    first = _next_node(text)

    def weigh(function: re.Match[str]) -> str:
        ways_in = Counter(_TARGET.findall(function[2]))

        def branch(found: re.Match[str]) -> str:
            leaves = [ways_in[target] > 2 for target in found.groups()]
            return found[0] + f", !prof !{first + leaves[0]}" * (leaves[0] != leaves[1])

        return function[1] + _BRANCH.sub(branch, function[2])

    return (
        f"{_FUNCTION.sub(weigh, text)}\n"
        f'!{first} = !{{!"branch_weights", i32 500, i32 1}}\n'
        f'!{first + 1} = !{{!"branch_weights", i32 1, i32 500}}'
    )


def _next_node(text: str) -> int:
    return 1 + max(map(int, re.findall(r"^!(\d+) = ", text, re.MULTILINE)), default=0)


def _with_hints(text: str, hints: list[str]) -> str:
    """On every loop, in place of those that it had."""
    first = _next_node(text)
    nodes = [f"!{number} = !{{{hint}}}" for number, hint in enumerate(hints, first)]
    listed = ", ".join(f"!{first + i}" for i in range(len(hints)))

    def mark(function: re.Match[str]) -> str:
        lines, loops = function[2].split("\n"), {}
        for place, header in dict(_back_edges(lines)).items():
            if header not in loops:
                loop = loops[header] = f"!{first + len(nodes)}"
                nodes.append(f"{loop} = distinct !{{{loop}, {listed}}}")
            lines[place] += f", !llvm.loop {loops[header]}"
        return function[1] + "\n".join(lines)

    return "\n".join([_FUNCTION.sub(mark, without_hints(text)), *nodes])


def without_hints(text: str) -> str:
    """LLVM prints a warning for each hint that it could not follow."""
    return _HINT.sub("", text)


def with_stack_arrays(text: str) -> str:
    """In each function whose arrays all have constant sizes, and provably die where they are made.

    An array that lived on into the next turn of a loop would share its place with its successor.
    """

    def move(function: re.Match[str]) -> str:
        body = _COUNTING.sub("", function[2])
        sizes = [int(count) for _, count in _ALLOCATION.findall(body)]
        if not sizes or sum(sizes) > _MOST_BYTES:
            return function[0]
        if _ESCAPE.search(_ALLOCATION.sub("", body)) or _carries_pointers(body):
            return function[0]
        places: list[str] = []

        def replace(found: re.Match[str]) -> str:
            name = f"%stack.{len(places)}"
            places.append(
                f"  {name}.info = alloca {_RECORD}\n"
                f"  {name}.data = alloca [{found[2]} x i8], align 32\n"
            )
            return (
                f"  {found[1]} = getelementptr i8, ptr {name}.info, i64 0\n"
                f"  {name}.field = getelementptr ptr, ptr {name}.info, i64 3\n"
                f"  store ptr {name}.data, ptr {name}.field"
            )

        body = _ALLOCATION.sub(replace, body)
        start = body.index("\n") + 1 if _LABEL.match(body) else 0
        return function[1] + body[:start] + "".join(places) + body[start:]

    return _FUNCTION.sub(move, text)


def _carries_pointers(body: str) -> bool:
    """Whether a loop may hand a pointer from one turn to the next."""
    if " = ptrtoint " in body and " = inttoptr " in body:
        return True
    lines = body.split("\n")
    headers, block = {header for _, header in _back_edges(lines)}, ""
    for line in lines:
        if label := _LABEL.match(line):
            block = label[1]
        elif block in headers and re.search(r" = phi [^%]*\bptr\b", line):
            return True
    return False


def _back_edges(lines: list[str]) -> Iterator[tuple[int, str]]:
    """The line on which each branch that closes a loop ends, and the block to which it goes."""
    targets: dict[str, list[str]] = {}
    ends, block = {}, ""
    for place, line in enumerate(lines):
        if label := _LABEL.match(line):
            block = label[1]
        elif line:
            targets.setdefault(block, []).extend(_TARGET.findall(line))
            ends[block] = place
    entry = next(iter(targets))
    path, seen = {entry: iter(targets[entry])}, {entry}
    while path:
        block = next(reversed(path))
        target = next(path[block], None)
        if target is None:
            del path[block]
        elif target in path:
            yield ends[block], target
        elif target not in seen:
            seen.add(target)
            path[target] = iter(targets[target])
