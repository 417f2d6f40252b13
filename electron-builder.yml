# npm run installer. Each system and processor builds its own: see docs/commands.md.
appId: app.mcp-firewall.desktop
productName: MCP Firewall
artifactName: mcp-firewall-${version}-${os}-${arch}.${ext}
icon: app/renderer/icon.svg
publish: null

directories:
  app: dist/desktop
  output: release
  buildResources: app/main/packaging

# The archive holds the shell alone. The firewall, its native modules and its Node lie unpacked beside it.
asar: true
beforeBuild: ./app/main/packaging/runtime.js
extraResources:
  - from: release/runtime
    to: runtime

electronFuses:
  runAsNode: false
  enableNodeOptionsEnvironmentVariable: false
  enableNodeCliInspectArguments: false
  enableEmbeddedAsarIntegrityValidation: true
  onlyLoadAppFromAsar: true
  grantFileProtocolExtraPrivileges: false
  # The page has no cookies, and this would ask for the keychain.
  enableCookieEncryption: false
  # Changing a fuse breaks the signature without which Apple silicon runs nothing.
  resetAdHocDarwinSignature: true

# No AppImage and no portable .exe: agents' configs name paths inside the app, which must last.
mac:
  target: [dmg]
  category: public.app-category.developer-tools
  hardenedRuntime: true
  extendInfo:
    LSUIElement: true
    # Notifications have buttons only in this style.
    NSUserNotificationAlertStyle: alert

win:
  target: [nsis]

nsis:
  oneClick: true
  perMachine: false

linux:
  target: [deb, rpm]
  # "mcp-firewall" is the command's name.
  executableName: mcp-firewall-desktop
  syncDesktopName: true
  maintainer: MCP Firewall
  category: Development
  synopsis: A firewall between coding agents and MCP servers
