"""Warnings about tables that would give misleading results, each with what to change."""
