/** A fault of an export. It reaches logs and agents, so it says where, and quotes no value. */
export class DirectoryFileError extends Error {
  override readonly name = 'ExportError';

  constructor(file: string, message: string) {
    super(`${file}: ${message}`);
  }
}
