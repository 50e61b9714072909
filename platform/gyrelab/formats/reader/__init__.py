"""Read other tools' results: file -> grid -> table -> columns -> entries -> trials."""
