"""The passes of density.py and completion.py from sufficient statistics, for the models that have them."""
