"""Programs for another Python or another checkout: ``python SCRIPT TABLE JOB ANSWER``.

JOB is JSON, and so is the file ANSWER. None of them imports ``experiments``. ``measured`` runs
any other command.
"""
