"""The diagonal linear network x = u∘u."""
