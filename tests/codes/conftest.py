import pytest

from codes import kernels


@pytest.fixture(params=["isa-l", "numpy"])
def kernel(request, monkeypatch):
    if request.param == "isa-l" and kernels.load_isal() is None:
        pytest.skip("no libisal on this platform")
    monkeypatch.setenv("MDSQ_KERNEL", request.param)
    return request.param
