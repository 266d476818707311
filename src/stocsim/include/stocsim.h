/* The C API of stocsim, described in docs/embedding.md. Cython modules use stocsim/capi.pxd.
 *
 * There is nothing to link or initialise. A module built with this header works with this and
 * every later release of stocsim: members are only ever appended to the table. */
#ifndef STOCSIM_H
#define STOCSIM_H

#include <Python.h>
#include <stddef.h>
#include <stdint.h>

#define STOCSIM_API_VERSION 1
#define STOCSIM_API_CAPSULE "stocsim._capi.TABLE"

#ifdef __cplusplus
extern "C" {
#endif

/* Exclusive use of a Generator's engine. Only stocsim_acquire can make one. */
typedef struct stocsim_rng stocsim_rng;

/* For each i < m, reads x[0][i] ... x[d-1][i] and writes out[0][i] ... out[k-1][i]. Returns 0, or
 * anything else to stop the run. It is called without the GIL, from several threads at once. */
typedef int (*stocsim_batch)(int m, int d, double **x, int k, double **out, void *user_data);

typedef struct {
    int version;
    stocsim_rng *(*acquire)(PyObject *);
    int (*release)(stocsim_rng *);
    int (*words)(stocsim_rng *, uint64_t *, Py_ssize_t);
    int (*integers)(stocsim_rng *, int64_t, int64_t, int64_t *, Py_ssize_t);
    int (*random)(stocsim_rng *, double *, Py_ssize_t);
    int (*standard_normal)(stocsim_rng *, double *, Py_ssize_t);
    int (*standard_exponential)(stocsim_rng *, double *, Py_ssize_t);
    int (*standard_gamma)(stocsim_rng *, double, double *, Py_ssize_t);
    PyObject *(*model)(stocsim_batch, void *, PyObject *);
} stocsim_api;

struct stocsim_rng {
    const stocsim_api *api; /* private members follow */
};

static inline const stocsim_api *stocsim_find_api(void) {
    const stocsim_api *api;
    PyObject *capsule, *module = PyImport_ImportModule("stocsim._capi");
    if (!module) return NULL;
    capsule = PyObject_GetAttrString(module, "TABLE");
    Py_DECREF(module);
    if (!capsule) return NULL;
    api = (const stocsim_api *)PyCapsule_GetPointer(capsule, STOCSIM_API_CAPSULE);
    Py_DECREF(capsule);
    if (api && api->version < STOCSIM_API_VERSION) {
        PyErr_Format(PyExc_ImportError,
                     "this module needs version %d of stocsim's C API, and the installed stocsim "
                     "has version %d; upgrade stocsim",
                     STOCSIM_API_VERSION, api->version);
        return NULL;
    }
    return api;
}

/* These three need the GIL. On failure they set an exception and return NULL or -1. */

/* Waits for the lock of a Generator's engine, and holds it until stocsim_release. */
static inline stocsim_rng *stocsim_acquire(PyObject *generator) {
    const stocsim_api *api = stocsim_find_api();
    return api ? api->acquire(generator) : NULL;
}

/* Frees the handle, from the thread that acquired it. It ignores NULL, and keeps an exception
 * that is already set. */
static inline int stocsim_release(stocsim_rng *rng) { return rng ? rng->api->release(rng) : 0; }

/* A new scipy.LowLevelCallable for stocsim.compiled, which keeps `owner` (or NULL) alive. */
static inline PyObject *stocsim_model(stocsim_batch function, void *user_data, PyObject *owner) {
    const stocsim_api *api = stocsim_find_api();
    return api ? api->model(function, user_data, owner ? owner : Py_None) : NULL;
}

/* These write n values, with or without the GIL, and return 0, or -1 with an exception set. They
 * take the GIL only to set one and, once in two million values, to look for Ctrl-C. */

static inline int stocsim_words(stocsim_rng *rng, uint64_t *out, Py_ssize_t n) {
    return rng->api->words(rng, out, n);
}

/* On [low, high). */
static inline int stocsim_integers(stocsim_rng *rng, int64_t low, int64_t high, int64_t *out,
                                   Py_ssize_t n) {
    return rng->api->integers(rng, low, high, out, n);
}

static inline int stocsim_random(stocsim_rng *rng, double *out, Py_ssize_t n) {
    return rng->api->random(rng, out, n);
}

static inline int stocsim_standard_normal(stocsim_rng *rng, double *out, Py_ssize_t n) {
    return rng->api->standard_normal(rng, out, n);
}

static inline int stocsim_standard_exponential(stocsim_rng *rng, double *out, Py_ssize_t n) {
    return rng->api->standard_exponential(rng, out, n);
}

static inline int stocsim_standard_gamma(stocsim_rng *rng, double shape, double *out,
                                         Py_ssize_t n) {
    return rng->api->standard_gamma(rng, shape, out, n);
}

#ifdef __cplusplus
}
#endif

#endif
