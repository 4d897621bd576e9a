"""The derivation told step by step: each module turns one stage into reasons and equations."""
