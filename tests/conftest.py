import os

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=8)
settings.load_profile("seeded")

# No test may reach a server or a cluster that the developer has configured.
for variable in list(os.environ):
    if variable.startswith("MLFLOW_") or variable in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS"):
        del os.environ[variable]
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
