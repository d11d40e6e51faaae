"""Certificates as users see them: in sympy, and in files."""

from .certificate import Certificate, certify, load_certificate, ring_symbols

__all__ = ["Certificate", "certify", "load_certificate", "ring_symbols"]
