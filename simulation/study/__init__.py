"""The paper's two figures, drawn again with our mechanisms beside its own."""
