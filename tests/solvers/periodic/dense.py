"""A slow, plain solver to test against: Chebyshev collocation in time, and every eigenvalue of a dense matrix.

It shares no code with the package. A cut is a dict in SI, with angles in radians and the speed in rad/s.
"""

from fractions import Fraction
from itertools import pairwise
from math import lcm

import numpy as np
from numpy.polynomial import chebyshev, legendre
from threadpoolctl import ThreadpoolController

DEGREE = 14
POINTS = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
TO_SERIES = np.linalg.inv(chebyshev.chebvander(POINTS, DEGREE))
SLOPE = chebyshev.chebvander(POINTS, DEGREE - 1) @ chebyshev.chebder(TO_SERIES)
TURN = 2 * np.pi


class Spindle:
    def __init__(self, cut):
        self.speed, self.rva, self.rvf = cut["speed"], cut.get("rva", 0.0), cut.get("rvf", 1.0)
        self.turns_evenly, self.triangle = cut.get("model") == "delay", cut.get("shape") == "triangle"

    def wave(self, t):
        sine = np.sin(self.rvf * self.speed * t)
        return self.rva * (np.arcsin(sine) * 2 / np.pi if self.triangle else sine)

    def rate(self, t):
        return self.speed * (1 + self.wave(t) * (not self.turns_evenly))

    def angle(self, t):
        phase = (self.rvf * self.speed * t) % TURN
        folded = np.minimum(phase, TURN - phase)
        ramp = np.where(folded < np.pi / 2, folded**2 / np.pi, np.pi / 2 - (np.pi - folded) ** 2 / np.pi)
        lead = self.rva / self.rvf * (ramp if self.triangle else 1 - np.cos(phase))
        return self.speed * t + lead * (not self.turns_evenly)

    def time(self, angle):
        t = angle / self.speed
        for _ in range(10):
            t = t - (self.angle(t) - angle) / self.rate(t)
        return t

    def earlier(self, t, pitch):
        if self.turns_evenly:
            return t - pitch / self.speed * (1 + self.wave(t))
        return self.time(self.angle(t) - pitch)

    def period(self, repeats_a_turn):
        if self.rva == 0:
            return TURN / self.speed / repeats_a_turn
        ratio = Fraction(self.rvf).limit_denominator(1000) / repeats_a_turn
        return TURN / self.speed / repeats_a_turn * lcm(ratio.denominator)

    def corners(self, period):
        return np.arange(0.5, period * self.rvf * self.speed / np.pi) * np.pi / (self.rvf * self.speed) * self.triangle


@ThreadpoolController().wrap(limits=1)  # threads gain nothing at these sizes, and cost much under load
def floquet(cut, outputs, forces, period, breaks, longest, fastest):
    """The multipliers, largest first, and the dominant solution's displacements at even times over the last delay.

    `forces(t)` gives, at an element's times, the modal forces per unit of velocity, and a list of (modal forces per
    unit of displacement, the times of that displacement). The cut's `springs` and `dampers` may couple the modes.
    """
    omega, zeta, mass = (np.asarray(cut[key], float) for key in ("omega", "zeta", "mass"))
    modes, sides = len(omega), len(outputs)
    breaks = np.unique(np.round(np.r_[0, np.mod(breaks, period) / period, 1], 11)) * period
    edges = np.concatenate([np.linspace(a, b, int((b - a) * fastest / 11) + 2)[:-1] for a, b in pairwise(breaks)])
    count, laps = len(edges), int(longest / period) + 1
    edges = np.r_[np.concatenate([edges + lap * period for lap in range(-laps, 1)]), period]
    edges = edges[np.searchsorted(edges, -longest) - 1 :]
    past = len(edges) - 1 - count
    size = 2 * modes + past * (DEGREE + 1) * sides
    state, rows = np.eye(size)[: 2 * modes], np.eye(size)[2 * modes :]
    history = list(rows.reshape(past, DEGREE + 1, sides, size))

    for number in range(past, past + count):
        start, end = edges[number : number + 2]
        t = start + (end - start) * (POINTS + 1) / 2
        # Just inside the ends, a coefficient that jumps there has this element's value.
        viscous, delayed = forces(t + (end - start) * 1e-7 * -POINTS * (np.abs(POINTS) == 1))
        slope, one = SLOPE * 2 / (end - start), np.eye(DEGREE + 1)
        damping = np.diag(2 * zeta * omega) + (cut.get("dampers", 0) - viscous @ outputs) / mass[:, None]
        left = np.kron(slope @ slope, np.eye(modes)) + np.kron(
            one, np.diag(omega**2) + cut.get("springs", 0) / mass[:, None]
        )
        left += np.einsum("ij,imn->imjn", slope, damping).reshape(left.shape)
        right = np.zeros((DEGREE + 1, modes, size))
        for gain, when in delayed:
            source = np.minimum(np.searchsorted(edges, when) - 1, number)
            place = 2 * (when - edges[source]) / (edges[source + 1] - edges[source]) - 1
            weights = chebyshev.chebvander(place, DEGREE) @ TO_SERIES
            for earlier in np.unique(source):
                coupling = np.einsum("ij,imd->imjd", weights * (source == earlier)[:, None], gain / mass[:, None])
                if earlier == number:
                    left -= (coupling @ outputs).reshape(left.shape)
                elif coupling.any():
                    right += np.tensordot(coupling, history[earlier], 2)
        left, right = left / fastest**2, right.reshape(-1, size) / fastest**2
        left[:modes], right[:modes] = np.kron(one[0], np.eye(modes)), state[:modes]
        left[-modes:], right[-modes:] = np.kron(slope[0] / fastest, np.eye(modes)), state[modes:]
        motion = np.linalg.solve(left, right).reshape(DEGREE + 1, modes, size)
        state = np.concatenate([motion[-1], np.tensordot(slope[-1] / fastest, motion, 1)])
        history.append(outputs @ motion)

    matrix = np.concatenate([state, np.reshape(history[-past:], (-1, size))])
    used = np.abs(matrix).max(axis=0) > 0
    return Solution(matrix, used, np.array(history[past:]), edges[past:], period)


class Solution:
    def __init__(self, matrix, used, motion, edges, period):
        self.matrix, self.motion, self.edges, self.period = matrix[np.ix_(used, used)], motion[..., used], edges, period
        self.multiplier = max(np.linalg.eigvals(self.matrix), key=abs)
        self.radius = abs(self.multiplier)

    def harmonics(self):
        """Frequencies in rad/s and amplitudes of the dominant solution's displacement."""
        shifted = self.matrix - self.multiplier * (1 + 1e-9) * np.eye(len(self.matrix))
        vector = np.linalg.solve(shifted, np.random.default_rng(0).normal(size=len(shifted)))
        count, exponent = 32 * len(self.edges), np.log(self.multiplier + 0j) / self.period
        t = (np.arange(count) + 0.5) / count * self.period
        element = np.searchsorted(self.edges, t) - 1
        weights = chebyshev.chebvander(2 * (t - self.edges[element]) / np.diff(self.edges)[element] - 1, DEGREE)
        y = np.einsum("ij,ijd->id", weights @ TO_SERIES, (self.motion @ vector)[element])
        amplitude = np.linalg.norm(np.fft.fft(y * np.exp(-exponent * t)[:, None], axis=0), axis=1)
        return np.abs(exponent.imag + TURN * np.fft.fftfreq(count, self.period / count)), amplitude / amplitude.max()


def _fastest(cut, stiffness, viscosity):
    mobility = np.sum(1 / np.asarray(cut["mass"]))
    return np.sqrt(np.max(cut["omega"]) ** 2 + 2 * stiffness * mobility) + viscosity * mobility + 6 * cut["speed"]


def milling(cut):
    spindle, pitch, arcs, depth = Spindle(cut), np.asarray(cut["pitch"]), np.asarray(cut["arcs"]), cut["depth"]
    trail, radius = np.r_[0, np.cumsum(pitch)[:-1]], cut["diameter"] / 2
    twists = np.broadcast_to(np.tan(cut.get("helix", 0.0)) / radius, len(pitch))
    spreads, damping = twists - np.roll(twists, 1), cut.get("process_damping", 0.0)
    outputs = cut.get("outputs", np.array([np.cos(cut["angle"]), np.sin(cut["angle"])]))
    inputs = cut.get("inputs", outputs)
    nodes, weights = legendre.leggauss(12 + int(np.abs(spreads).max() * depth * np.max(cut["omega"]) / cut["speed"]))

    def edge(tip, twist):
        """The heights and lengths of slices of the part of an edge that cuts."""
        if twist == 0:
            cutting = ((tip[:, None] - arcs[:, 0]) % TURN < np.diff(arcs)[:, 0]).any(1)[:, None]
            return np.tile(depth * (nodes + 1) / 2, (len(tip), 1)), depth * weights / 2 * cutting
        laps = 3 + int(abs(twist) * depth / TURN)
        turned = np.concatenate([arcs + TURN * lap for lap in range(-laps, laps + 1)])
        ends = np.sort(np.clip((tip[:, None, None] % TURN - turned) / twist, 0, depth), axis=-1)
        height = ends[..., :1] + np.diff(ends) * (nodes + 1) / 2
        return height.reshape(len(tip), -1), (np.diff(ends) * weights / 2).reshape(len(tip), -1)

    def forces(t):
        viscous, delayed = 0, []
        for tooth in range(len(pitch)):
            tip = spindle.angle(t) - trail[tooth]
            height, length = edge(tip, twists[tooth])
            phi = tip[:, None] - twists[tooth] * height
            chip = np.stack([np.sin(phi), np.cos(phi)], axis=-1)
            tangential = np.einsum("is,isf,isd->sifd", length, np.stack([-np.cos(phi), np.sin(phi)], axis=-1), chip)
            radial = np.einsum("is,isf,isd->sifd", length, -chip, chip)
            gains = inputs.T @ (cut["tangential"] * tangential + cut["radial"] * radial)
            viscous = viscous + inputs.T @ radial.sum(0) * (damping / (spindle.rate(t) * radius))[:, None, None]
            slices = zip(gains, height.T, strict=True) if spreads[tooth] else [(gains.sum(0), 0)]
            delayed += [
                (-gain, spindle.earlier(t, pitch[tooth - 1] + spreads[tooth] * z)) for gain, z in slices if gain.any()
            ]
            delayed += [(gains.sum(0), t)] * bool(gains.any())
        return viscous, delayed

    repeats = max(
        n
        for n in range(1, len(pitch) + 1)
        if len(pitch) % n == 0 and np.ptp(np.c_[pitch, twists].reshape(n, -1), axis=0).max() < 1e-12
    )
    period = spindle.period(repeats)
    events = (arcs.ravel()[:, None] + np.r_[trail, trail + twists * depth]).ravel() % TURN
    angles = (events + TURN * np.arange(int(period * spindle.speed / TURN) + 1)[:, None]).ravel()
    breaks = np.r_[spindle.time(angles[angles < period * spindle.speed]), spindle.corners(period)]
    cutting = depth * (np.ptp(arcs) // pitch.min() + 1)
    fastest = _fastest(
        cut, np.hypot(cut["tangential"], cut["radial"]) * cutting, damping * cutting / (spindle.speed * radius)
    )
    longest = (pitch.max() + spreads.max() * depth) / spindle.speed / (1 - spindle.rva) * (1 + 1e-6)
    return floquet(cut, outputs, forces, period, breaks, longest, fastest * cut.get("care", 1))


def edge_points(cut, count=260):
    """The heights, sin κ, radii and angles of the edge where it cuts, and the dz dφ that each point stands for."""
    nodes, weights = legendre.leggauss(count)
    crowded, weights = np.sin((nodes + 1) * np.pi / 4) ** 2, weights * np.pi / 4 * np.sin((nodes + 1) * np.pi / 2)
    corner, depth = cut["corner"], cut["depth"]
    top = min(corner, depth)
    z, dz = np.r_[top * crowded, top + (depth - top) * crowded], np.r_[top * weights, (depth - top) * weights]
    sin = np.sin(np.arccos(np.maximum(1 - z / corner, 0))) if corner else np.ones_like(z)
    radius = cut["diameter"] / 2 - corner * (1 - sin)
    immersion = np.minimum(1, cut["width"] / (2 * radius))[:, None]
    arc = 2 * np.arcsin(immersion) if cut["direction"] == "symmetric" else np.arccos(1 - 2 * immersion)
    entry = {"up": 0, "down": np.pi - arc, "symmetric": (np.pi - arc) / 2}[cut["direction"]]
    return z[:, None], sin[:, None], radius[:, None], entry + arc * crowded, dz[:, None] * arc * weights


def profiled(cut):
    """Milling with a `corner` and an `exponent`, at a radial `width`. The force is a long Fourier series."""
    z, sin, radius, phi, area = edge_points(cut)
    pitch, speed, m = np.asarray(cut["pitch"]), cut["speed"], cut["exponent"]
    trail, twist = np.r_[0, np.cumsum(pitch)[:-1]], 2 * np.tan(cut["helix"]) / cut["diameter"]
    chip, along = np.stack([np.sin(phi), np.cos(phi)]), np.stack([-np.cos(phi), np.sin(phi)])
    slope = (1 - m) * (cut["feed"] * np.sin(phi) * sin / 1e-3) ** -m
    force = slope * (cut["tangential"] * along - (cut["radial"] * sin + cut["axial"] * np.sqrt(1 - sin**2)) * chip)
    rubbing = -cut.get("process_damping", 0.0) * sin / (speed * radius) * chip
    density = (np.stack([force, rubbing])[:, :, None] * chip * area / TURN).reshape(8, -1)
    orders, wave, series = np.arange(int(14 * np.max(cut["omega"]) / speed) + 100), np.exp(-1j * (phi + twist * z)), []
    power = np.ones(wave.size, complex)
    for order in orders:
        series.append((density @ power.real + 1j * (density @ power.imag)) * (2 if order else 1))
        power *= wave.ravel()
    outputs = np.array([np.cos(cut["angle"]), np.sin(cut["angle"])])

    def forces(t):
        viscous, delayed = 0, []
        for tooth, gap in enumerate(np.roll(pitch, 1)):
            found = (np.exp(1j * np.outer(speed * t - trail[tooth], orders)) @ series).real.reshape(-1, 2, 2, 2)
            gain = outputs.T @ found[:, 0] * (gap * len(pitch) / TURN) ** -m
            viscous, delayed = viscous + outputs.T @ found[:, 1], [*delayed, (gain, t), (-gain, t - gap / speed)]
        return viscous, delayed

    period = TURN / speed / (len(pitch) if np.ptp(pitch) < 1e-12 else 1)
    return floquet(cut, outputs, forces, period, [], pitch.max() / speed * (1 + 1e-6), 1.2 * orders[-1] * speed)


def turning(cut):
    """`present` and `previous` are α₁ and β₁. The land of length `wear` carries the load 1 + cos π uⁿ."""
    spindle, radius, angle = Spindle(cut), cut.get("diameter", 1.0) / 2, np.asarray(cut["angle"])
    along = -cut["coefficient"] * np.cos(cut.get("force_angle", 0.0) - angle)[:, None]
    damping, land = cut.get("process_damping", 0.0) * cut["present"], cut.get("wear", 0.0) / radius
    root, weights = legendre.leggauss(10)
    u = (root + 1) ** 2 / 4
    loads = zip(u, (1 + np.cos(np.pi * u ** cut.get("exponent", 1))) * weights * (root + 1) / 2, strict=True)
    loads = list(loads) if land else [(0, 1)]

    def forces(t):
        delayed, ones = [], np.ones((len(t), 1, 1))
        for place, share in loads:
            late = spindle.time(spindle.angle(t) - place * land)
            delayed += [(ones * along * share * cut["present"], late)]
            delayed += [(ones * along * share * cut["previous"], spindle.earlier(late, TURN))]
        return -np.cos(angle)[:, None] * (damping / (spindle.rate(t) * radius))[:, None, None], delayed

    period, longest = spindle.period(1), (TURN + land) / spindle.speed / (1 - spindle.rva) * (1 + 1e-6)
    fastest = _fastest(cut, cut["coefficient"] * cut["present"], damping / (spindle.speed * radius))
    return floquet(
        cut, np.cos(angle)[None], forces, period, spindle.corners(period), longest, fastest * cut.get("care", 1)
    )
