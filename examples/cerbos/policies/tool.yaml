# Cerbos denies what no rule allows, so prompts, resources and sampling are refused too.
apiVersion: api.cerbos.dev/v1
resourcePolicy:
  version: default
  resource: tool
  rules:
    - name: anyone-may-echo
      actions: [tools/call]
      roles: ['*']
      effect: EFFECT_ALLOW
      condition:
        match:
          expr: R.attr.server == "demo" && R.id == "echo"

    - name: engineers-may-add-small-sums
      actions: [tools/call]
      roles: ['*']
      effect: EFFECT_ALLOW
      condition:
        match:
          all:
            of:
              - expr: R.attr.server == "demo" && R.id == "get-sum"
              - expr: '"engineering" in P.attr.groups'
              - expr: R.attr.arguments.a + R.attr.arguments.b <= 100
