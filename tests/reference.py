"""Plain NumPy detectors and random problems, written apart from the code under test."""

import itertools

import numpy as np
from scipy.special import logsumexp

from distmud.radio.codebooks import constellation


def gaussian(generator, *shape):
    return (generator.normal(size=shape) + 1j * generator.normal(size=shape)) / np.sqrt(2)


def codebook_on(graph, generator, modulation="qpsk"):
    """Unit-energy signatures on a (users, resources) graph."""
    graph = np.array(graph, bool)
    signatures = (
        graph * np.exp(2j * np.pi * generator.random(graph.shape)) / np.sqrt(graph.sum(1, keepdims=True).clip(1))
    )
    return signatures[:, None] * constellation(modulation)[:, None]


def transmit(codebook, channel, variance, symbols, generator):
    users, order, _ = codebook.shape
    sent = generator.integers(order, size=(symbols, users))
    gains = np.broadcast_to(channel, (symbols, *channel.shape[-3:]))
    clean = np.einsum("tnkj,tkn->tnj", gains, codebook[np.arange(users), sent])
    return sent, clean + np.sqrt(variance) * gaussian(generator, *clean.shape)


def bit_llrs(logs):
    """(..., M) log weights to (..., log2 M) LLRs."""
    symbols = np.arange(logs.shape[-1])
    ones = [(symbols >> bit) & 1 == 1 for bit in range(len(symbols).bit_length() - 1)]
    return np.stack([logsumexp(logs[..., ~one], -1) - logsumexp(logs[..., one], -1) for one in ones], -1)


def bit_error_rate(decided, sent, order):
    return np.bitwise_count(decided ^ sent).mean() / np.log2(order)


def brute_force(received, channel, codebook, variance):
    users, order, _ = codebook.shape
    words = np.array(list(itertools.product(range(order), repeat=users)))
    gains = np.broadcast_to(channel, (len(received), *channel.shape[-3:]))
    clean = np.einsum("tnkj,wkn->twnj", gains, codebook[np.arange(users), words])
    logs = -(np.abs(received[:, None] - clean) ** 2 / variance).sum((2, 3))
    marginals = [[logsumexp(logs[:, words[:, k] == m], 1) for m in range(order)] for k in range(users)]
    return bit_llrs(np.transpose(marginals, (2, 0, 1)))


def factor_messages(sample, points, priors, precision):
    """The messages of one factor. sample (T, J), points (d, M, J), priors (T, d, M), precision (T, 2, 2)."""
    degree, order, _ = points.shape
    words = np.array(list(itertools.product(range(order), repeat=degree)))
    error = sample[:, None] - points[np.arange(degree), words].sum(1)
    xx, yy, xy = (precision[:, row, column, None, None] for row, column in ((0, 0), (1, 1), (0, 1)))
    logs = -0.5 * (xx * error.real**2 + yy * error.imag**2 + 2 * xy * error.real * error.imag).sum(2)
    logs += priors[:, np.arange(degree), words].sum(2)
    weights = np.exp(logs - logs.max(1, keepdims=True)).reshape(-1, *[order] * degree)
    marginals = [weights.sum(tuple(axis + 1 for axis in range(degree) if axis != own)) for own in range(degree)]
    return np.log(np.stack(marginals, 1) + 1e-300) - priors


def flooding_mpa(received, channel, codebook, variance, rounds):
    users, order, resources = codebook.shape
    messages = np.zeros((resources, len(received), users, order))
    precision = np.broadcast_to(2 / variance * np.eye(2), (len(received), 2, 2))
    for _ in range(rounds):
        total = messages.sum(0)
        for n in range(resources):
            on = np.flatnonzero(codebook[:, :, n].any(1))
            points = codebook[on, :, n, None] * channel[n, on, None]
            messages[n][:, on] = factor_messages(received[:, n], points, (total - messages[n])[:, on], precision)
    return bit_llrs(messages.sum(0))


def first_round(received, channel, codebook, matching, hybrid):
    """One round-robin round of the distributed detectors, with unit noise."""
    users, order, resources = codebook.shape
    beliefs = np.zeros((len(received), users, order))
    for j, n in itertools.product(range(channel.shape[2]), range(resources)):
        on = np.flatnonzero(codebook[:, :, n].any(1) & (channel[n, :, j] != 0))
        points, priors = codebook[on, :, n] * channel[n, on, j, None], beliefs[:, on]
        weights = np.exp(priors - logsumexp(priors, -1, keepdims=True))
        means = (weights * points).sum(-1)
        spread = points - means[..., None]
        parts = np.stack([spread.real, spread.imag], -1)
        covariances = (parts * weights[..., None]).swapaxes(-1, -2) @ parts
        targets = matching[on, j]
        for group in [targets] * int(targets.any()) + [
            np.arange(len(on)) == i for i in np.flatnonzero(~targets & hybrid)
        ]:
            rest = received[:, n, j] - means[:, ~group].sum(1)
            precision = np.linalg.inv(np.eye(2) / 2 + covariances[:, ~group].sum(1))
            messages = factor_messages(rest[:, None], points[group, :, None], priors[:, group], precision)
            if group is not targets and len(on) > 1:
                misses = np.stack([(rest[:, None] - points[group]).real, (rest[:, None] - points[group]).imag], -1)
                least = np.einsum("tma,tab,tmb->tm", misses, precision / 2, misses).min(1)
                messages *= (6 / least.clip(6))[:, None, None] ** 2
            beliefs[:, on[group]] += messages
    return bit_llrs(beliefs)


def qpsk_ep(received, channel, signatures, variance, rounds, damping, floor):
    """EP on the real model, with a full inverse per symbol. Its first round is LMMSE."""
    matrix = (channel * signatures.T[:, :, None]).transpose(0, 2, 1).reshape(-1, len(signatures)) / np.sqrt(2)
    columns = np.stack([matrix, 1j * matrix], -1).reshape(len(matrix), -1)
    gram = 2 * (columns.conj().T @ columns).real / variance
    matched = 2 * (received.reshape(len(received), -1) @ columns.conj()).real / variance
    precision, shift = np.ones_like(matched), np.zeros_like(matched)
    for _ in range(rounds):
        covariance = np.linalg.inv(gram + precision[:, None] * np.eye(len(gram)))
        own = np.einsum("tii->ti", covariance)
        cavity, pull = 1 / own - precision, np.einsum("tik,tk->ti", covariance, matched + shift) / own - shift
        mean = np.tanh(pull)
        total = 1 / np.maximum(1 - mean**2, floor / (1 + cavity))
        step = np.where(total - cavity > 1e-2, 1 - damping, 0)
        precision, shift = precision + step * (total - cavity - precision), shift + step * (mean * total - pull - shift)
    return 2 * pull.reshape(len(received), -1, 2)
