"""Trains the cascade and the compact network, and reads the settings of earlier releases."""
