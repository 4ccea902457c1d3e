"""The C compiler that the tests of exports use."""

import os
import shutil

import pytest


def need_cc():
    if os.name != "posix" or not shutil.which("cc"):
        pytest.skip("needs the C compiler cc and a POSIX shell")
