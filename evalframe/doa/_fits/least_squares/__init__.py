"""The weighted least-squares fit of K plane waves, on which every other fit is built."""
