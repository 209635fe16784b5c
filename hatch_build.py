"""Compile the kernels if there is a compiler. Without one the wheel is pure, and NumPy does their work."""

import shutil
import sys
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from setuptools import Distribution, Extension


class Kernels(BuildHookInterface):
    def initialize(self, version, build_data):
        self.folder = tempfile.mkdtemp()
        flags = (
            ["/O2"] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]
        )
        for source in (path for name in ("transient", "inversion") for path in Path(name).rglob("*.c")):
            name = ".".join(source.with_suffix("").parts)
            extension = Extension(name, [str(source)], extra_compile_args=flags, py_limited_api=True)
            build = Distribution({"ext_modules": [extension]}).get_command_obj("build_ext")
            build.build_lib = build.build_temp = self.folder
            try:
                build.ensure_finalized()
                build.run()
            except Exception as error:
                self.app.display_warning(f"{source} was not compiled, so NumPy will do its work: {error}")
                continue
            built = Path(build.get_ext_fullpath(name))
            if version == "editable":
                shutil.move(shutil.copy(built, source.with_suffix(".tmp")), source.with_name(built.name))
            else:
                build_data["force_include"][str(built)] = source.with_name(built.name).as_posix()
                build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version, build_data, artifact_path):
        shutil.rmtree(self.folder, ignore_errors=True)
