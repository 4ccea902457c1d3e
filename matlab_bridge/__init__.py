"""The model file and the MATLAB package that reads it."""

from matlab_bridge.errors import ModelFileError
from matlab_bridge.input_file import write_inputs
from matlab_bridge.model_file import exceeds_file_limit, read_model, write_model
from matlab_bridge.package import copy_package, matlab_path

__all__ = [
    "ModelFileError",
    "copy_package",
    "exceeds_file_limit",
    "matlab_path",
    "read_model",
    "write_inputs",
    "write_model",
]
