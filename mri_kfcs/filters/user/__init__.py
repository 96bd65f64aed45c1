"""Users' own methods: what they derive from, and how the pipeline runs them."""
