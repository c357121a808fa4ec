"""The one way in which a job is carried out, whether a job file or a call from Python has asked for it."""
