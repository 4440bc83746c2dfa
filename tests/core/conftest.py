import pytest

from hadamard._core import dispatch


@pytest.fixture(scope="module", params=dispatch.instruction_sets())
def instruction_set(request):
    before = dispatch.instruction_set()
    dispatch.use_instruction_set(request.param)
    yield
    dispatch.use_instruction_set(before)
