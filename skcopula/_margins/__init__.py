"""Distributions of one column. Users find the families in ``skcopula.margins``.

A margin's underscored methods belong to this package. Others use the functions of ``access``,
``cells``, ``auto`` and ``moves``.
"""
