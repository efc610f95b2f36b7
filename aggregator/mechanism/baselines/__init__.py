"""The paper's benchmarks (section 4.2). They are for study: no live market runs them."""
