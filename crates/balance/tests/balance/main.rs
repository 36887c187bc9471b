mod invariant;
mod values;
