"""The engine: formula -> design -> cross-products -> likelihood -> fit."""
