import pytest

from artstat.errors import BackendError
from artstat.statistics.lasso.fitting import BACKENDS, check_backend


@pytest.fixture(scope="session")
def with_glmnet():
    try:
        check_backend("glmnet")
    except BackendError as error:
        pytest.skip(str(error))


@pytest.fixture(params=BACKENDS)
def backend(request):
    if request.param == "glmnet":
        request.getfixturevalue("with_glmnet")
    return request.param
