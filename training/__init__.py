"""How the shipped models are trained: python -m training STAGE."""
