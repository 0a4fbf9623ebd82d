"""Clients for what lies on other machines. Each imports its library only when it is used."""
