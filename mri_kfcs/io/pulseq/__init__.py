"""Pulseq sequences, which say what a scan's own header cannot."""
