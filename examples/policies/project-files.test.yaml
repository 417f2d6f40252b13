config: project-files.yaml
defaults: { project: ~/work/app, tool: read_text_file }
cases:
  - name: a file of the project
    arguments: { path: ~/work/app/src/main.ts }
    expect: allow
    rule: one-path-in-project
  - name: a key in the home folder
    arguments: { path: ~/.ssh/id_ed25519 }
    expect: deny
  - name: a way out by ..
    arguments: { path: ~/work/app/../../.ssh/id_ed25519 }
    expect: deny
  - name: a folder whose name starts the same
    arguments: { path: ~/work/app-secrets/key }
    expect: deny
  - name: a relative path
    arguments: { path: src/main.ts }
    expect: deny
  - name: an agent with no project
    project: null
    arguments: { path: ~/work/app/src/main.ts }
    expect: deny
  - name: several files of the project
    tool: read_multiple_files
    arguments: { paths: [~/work/app/a, ~/work/app/b] }
    expect: allow
  - name: one stranger among them
    tool: read_multiple_files
    arguments: { paths: [~/work/app/a, ~/.netrc] }
    expect: deny
  - name: a move within the project
    tool: move_file
    arguments: { source: ~/work/app/a, destination: ~/work/app/b }
    expect: allow
  - name: a move out of it
    tool: move_file
    arguments: { source: ~/work/app/a, destination: ~/.profile }
    expect: deny
