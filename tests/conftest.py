import os

import pytest

# Test workers run side by side, and their small products gain nothing from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A tiny run of the whole paper on two cores. Tests that change it take ``project``."""
    from project import Project

    from info_esrf.pipeline.warm_up import compile_kernels

    compile_kernels()  # once, so that every copy of the source has the cache
    project = Project.fresh(tmp_path_factory.mktemp("finished"))
    project.printed = project.run()
    return project


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path)
