"""What pyproject.toml cannot say: the cffi extension, built once for every CPython from 3.11."""

from setuptools import setup

setup(
    cffi_modules=["native/build.py:ffi"],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
