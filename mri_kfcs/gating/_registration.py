"""The displacement of breathing, which is smooth, between two still images."""

from typing import Any

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array
from mri_kfcs.gating._signals import Gating
from mri_kfcs.gating._tuning import GATING
from mri_kfcs.kernels import warp


def register(image: Array, moved: Array) -> Array:
    """The flow (2, y, x) with which `warp` takes one to the other: cosines, by Gauss-Newton."""
    order, scale = np.arange(GATING.flow_order), max(image.shape) / GATING.flow_side
    down, across = (np.cos(np.pi * np.outer(np.linspace(0, 1, n), order)) for n in image.shape)
    stiffness = np.tile((1 + order[:, None] ** 2 + order**2).ravel() ** 2.0, 2)
    terms, flow = np.zeros(2 * len(order) ** 2), np.zeros((2, *image.shape), np.float32)
    for blur in GATING.flow_blurs:
        now, target = (
            ndimage.gaussian_filter(np.abs(x), blur * max(scale, 1))
            for x in (warp(image, flow), moved)
        )
        gap, slopes = target - now, np.gradient((now + target) / 2)
        spread = np.mean(gap**2) + 1e-12
        trust = 1 / (spread + ndimage.gaussian_filter(gap**2, 2 * scale))  # the heart beats as well
        gram = np.block([[_products(trust * a * b, down, across) for b in slopes] for a in slopes])
        pull = np.concatenate(
            [(down.T @ (trust * slope * gap) @ across).ravel() for slope in slopes]
        )
        prior = GATING.flow_stiffness * stiffness
        terms += np.linalg.solve(gram + np.diag(prior), pull - prior * terms)
        flow = (down @ terms.reshape(2, len(order), -1) @ across.T).astype(np.float32)
    return flow


def from_rest(flows: dict[int, Array], depths: dict[int, Any], gating: Gating) -> dict[int, Array]:
    """Even the stillest bin holds some breath, so the flows from it are extended to none."""
    stillest = min(depths.values())
    spread = sum((depth - stillest) ** 2 for depth in depths.values()) + 1e-9
    slope = (
        np.sum([(depths[key] - stillest) * flow for key, flow in flows.items()], axis=0) / spread
    )
    offset = (max(stillest - np.quantile(gating.breathing, GATING.rest), 0) * slope).astype(
        np.float32
    )
    return {key: flow + offset for key, flow in flows.items()}


def trust_in(image: Array, flow: Array) -> float:
    """The weight of readouts seen through this flow, whose error adds to their unit noise."""
    change = np.mean(np.abs(warp(image, flow) - image) ** 2)
    return float(1 / (1 + GATING.flow_error * change))


def _products(weight: Array, down: Array, across: Array) -> Array:
    y, x = ((w[:, :, None] * w[:, None]).reshape(len(w), -1) for w in (down, across))
    count = down.shape[1]
    return (y.T @ weight @ x).reshape((count,) * 4).transpose(0, 2, 1, 3).reshape(count**2, -1)
