"""NaMaster's band powers of the shear in an .npz file, which they replace. It needs no massmap."""

import sys
import time

import numpy as np
import pymaster


def main(path: str) -> None:
    stored = dict(np.load(path))
    gamma, weight, own = stored["gamma"], 1 / stored["variance"].astype(float), stored["edges"]
    last = 3 * round((weight.size / 12) ** 0.5)
    # Its bands must cover every multipole, so those outside ours are narrow ones.
    below, above = [2, 4, 7, 10, 14], np.linspace(own[-1], last, 5)[1:].astype(int)
    edges, wanted = np.r_[below, own, above], np.s_[len(below) : -len(above)]

    start = time.perf_counter()
    # One pass of the transform is its quickest setting, and the one that massmap has.
    field = pymaster.NmtField(weight, [gamma.real, gamma.imag], n_iter=0, n_iter_mask=0)
    workspace = pymaster.NmtWorkspace.from_fields(
        field, field, pymaster.NmtBin.from_edges(edges[:-1], edges[1:])
    )
    coupled = pymaster.compute_coupled_cell(field, field)
    noise = np.outer([1, 0, 0, 1], np.full(last, weight.mean() * 4 * np.pi / weight.size))
    bands = workspace.decouple_cell(coupled - noise)
    bands_time = time.perf_counter() - start

    total = coupled / np.mean(weight**2)
    couplings = pymaster.NmtCovarianceWorkspace.from_fields(field, field)
    covariance = couplings.gaussian_covariance(total, total, total, total, workspace)
    np.savez(
        path,
        bands=bands[[0, 3, 1], wanted],
        errors=np.sqrt(covariance.diagonal()[::4])[wanted],
        bands_time=bands_time,
        whole_time=time.perf_counter() - start,
    )


if __name__ == "__main__":
    main(sys.argv[1])
