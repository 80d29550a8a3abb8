"""The cycled experiment as it is usually coded: NumPy, with dense n×n covariances.

H is whitened, ``z`` holds the scaled perturbations, and ``rhs`` is [innovation, Hz]. Each filter
returns [mean increment, decrease of the perturbations].
"""

import math

import numpy as np

from info_esrf.linalg.quadrature import elliptic_rule

FORCING = np.linspace(8, 4, 32)[:, None]


def tendency(x):
    out = np.roll(x, 1, 0) * (np.roll(x, -1, 0) - np.roll(x, 2, 0)) - x + FORCING
    upward = x[:, 1:] - x[:, :-1]
    out[:, :-1] += upward
    out[:, 1:] -= upward
    return out


def rk4(states, h=0.05):
    x = states.reshape(40, 32, -1)
    k1 = tendency(x)
    k2 = tendency(x + h / 2 * k1)
    k3 = tendency(x + h / 2 * k2)
    return (x + h / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(x + h * k3))).reshape(states.shape)


def covariances(taper, z, h):
    cross = (taper * (z @ z.T)) @ h.T
    return cross, h @ cross


def exact(cross, c, rhs):
    values, vectors = np.linalg.eigh(c)
    weights = vectors.T @ rhs / (1 + values[:, None])
    weights[:, 1:] /= 1 + 1 / np.sqrt(1 + values[:, None])
    return cross @ (vectors @ weights)


def serial(taper, z, h, rhs):
    shift, after = np.zeros(len(z)), z.copy()
    for row, innovation in zip(h, rhs[:, 0], strict=True):
        b = (taper * (after @ after.T)) @ row
        total = 1 + row @ b
        shift += b * (innovation - row @ shift) / total
        after -= np.outer(b / (total + np.sqrt(total)), row @ after)
    return np.column_stack([shift, z - after])


def ritz_pairs(c, rng):
    basis = rng.standard_normal((len(c), 12))
    for _ in range(3):
        basis = np.linalg.qr(c @ basis)[0]
    values, rotation = np.linalg.eigh(basis.T @ c @ basis)
    return values[-10:], basis @ rotation[:, -10:]


def pcg(c, shift, rhs, values, vectors):
    a, projected = c + shift * np.eye(len(c)), vectors / (values + shift) @ vectors.T
    deflation = np.eye(len(c)) - projected @ a
    inverse = deflation @ deflation.T + a.diagonal().min() * projected
    x, r, direction, previous = np.zeros_like(rhs), rhs.copy(), 0, 1
    for _ in range(10):
        smoothed = inverse @ r
        alignment = (r * smoothed).sum(axis=0)
        direction = smoothed + alignment / previous * direction
        image, previous = a @ direction, alignment
        step = alignment / (direction * image).sum(axis=0)
        x += step * direction
        r -= step * image
    return x


def info_esrf(cross, c, rhs, k, rng):
    pairs, rule = ritz_pairs(c, rng), elliptic_rule(k, 300)
    terms = zip(rule.nodes, rule.weights, strict=True)
    spread = sum(p * pcg(c, 1 + s, rhs[:, 1:], *pairs) for s, p in terms)
    return cross @ np.hstack([pcg(c, 1, rhs[:, :1], *pairs), spread])


def krylov(cross, c, rhs, rng):
    mean, norms = pcg(c, 1, rhs[:, :1], *ritz_pairs(c, rng)), np.linalg.norm(rhs[:, 1:], axis=0)
    basis = (rhs[:, 1:] / norms).T[:, :, None]
    for _ in range(9):
        vector = c @ basis[:, :, -1:]
        for _ in range(2):
            vector -= basis @ (basis.mT @ vector)
        basis = np.concatenate([basis, vector / np.linalg.norm(vector, axis=1, keepdims=True)], 2)
    t, u = np.linalg.eigh(basis.mT @ c @ basis)
    spread = basis @ (u @ (u[:, 0] / (1 + t + np.sqrt(1 + t)))[:, :, None])
    return cross @ np.hstack([mean, spread[:, :, 0].T * norms])


def augmented(ensemble, h, rhs):
    observed = h @ ensemble
    return ensemble @ exact(observed.T, observed @ observed.T, rhs)


def modulated(modes, z, h, rhs):
    return augmented((modes[:, :, None] * z[:, None]).reshape(len(z), -1), h, rhs)


def randomized(taper, z, h, rhs, k, rng):
    b, size = taper * (z @ z.T), k * z.shape[1]
    basis = np.linalg.qr(b @ rng.standard_normal((len(z), math.ceil(11 * size / 10))))[0]
    values, vectors = np.linalg.eigh(basis.T @ (b @ basis))
    return augmented(basis @ vectors[:, 1 - size :] * np.sqrt(values[1 - size :]), h, rhs)
