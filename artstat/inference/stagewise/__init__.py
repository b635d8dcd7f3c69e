"""The stagewise test: each stage is drawn again given the past as observed, and the stages are combined."""
