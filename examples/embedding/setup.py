"""With Cython, setuptools and stocsim installed: python setup.py build_ext --inplace"""

from Cython.Build import cythonize
from setuptools import Extension, setup

import stocsim as ss

setup(ext_modules=cythonize([Extension("walks", ["walks.pyx"], include_dirs=[ss.get_include()])]))
