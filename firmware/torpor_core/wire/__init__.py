"""What goes over the air: frames, their contents, keys and the cipher. No I/O."""
