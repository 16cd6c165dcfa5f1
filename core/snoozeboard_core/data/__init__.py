"""An organiser's data: what each file is, what entries see of it, and what the evaluator gets.

1. Every file has a declared part: a record's, a table's with a known key, shared or ignored (`layout`).
2. An entry sees only what a reader has parsed and the organiser has listed. The file is written anew from
   the kept values, so its form says nothing of what was left out (`formats`).
3. Where the challenge file leaves something open, loading refuses and prints the lines to add (`inventory`).

Loading runs `examination` and stores a `manifest`, from which workers build `views` for sandboxes.
"""
