"""Read other tools' results: file -> rows -> table -> columns -> entries -> trials."""
