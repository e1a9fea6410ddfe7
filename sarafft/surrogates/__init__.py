"""Surrogates: random copies of a field or a map, which have its spectrum and are otherwise Gaussian."""

from .source import Surrogates

__all__ = ["Surrogates"]
