# yaml-language-server: $schema=../../pipeline.schema.json
name: research
description: Looks into several topics side by side, then writes one summary.
steps:
  - id: research
    agent: Researcher
    forEach: "{{input.topics}}"
    concurrency: 3
    task: "Find one fact about this topic: {{item}}"
    retries: 1
    # A topic that fails leaves {error} in its place, and the summary is written all the same.
    onError: continue

  - id: summary
    agent: Editor
    task: |
      Write one paragraph from these findings:
      {{research.response.content}}
