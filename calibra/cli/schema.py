import json


def schema() -> None:
    """Print the JSON Schema of the study file, for editors."""
    from calibra.study.schema.json_schema import study_schema

    print(json.dumps(study_schema(), indent=1))
