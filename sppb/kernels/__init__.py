"""The built-in kernels, each scaled to variance 1."""

from sppb.contracts import Kernel
from sppb.hookspecs import hookimpl
from sppb.kernels import biweight, epanechnikov, gaussian, logistic, triangular, triweight, uniform


@hookimpl
def sppb_kernels() -> list[Kernel]:
    return [module.KERNEL for module in (gaussian, epanechnikov, uniform, triangular, biweight, triweight, logistic)]
