import { BackdialError, CommandError, systemCode } from '../../base/errors.js';

const REASONS: Record<string, string | undefined> = {
  ENOENT: 'there is no such file or folder',
  ENOTDIR: 'a part of the path is not a folder',
  EEXIST: 'a file has that name',
  EISDIR: 'it is a folder',
  EACCES: 'permission denied',
  EPERM: 'permission denied',
  EROFS: 'the file system is read-only',
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  EFBIG: 'the file is larger than the system allows',
  ENAMETOOLONG: 'the name is too long',
  ELOOP: 'it is a link that cannot be followed',
};

/** Describes an error of the file system by its code alone, because its message has a whole path. */
export function explainFileError(error: unknown): unknown {
  const code = systemCode(error);
  if (error instanceof BackdialError || !code?.match(/^E[A-Z]+$/)) return error;
  const message = REASONS[code] ?? `the file system answered ${code}`;
  return new CommandError(message, { cause: error, details: { code } });
}

export function notAFile(isFolder: boolean): BackdialError {
  return new CommandError(isFolder ? 'it is a folder' : 'it is not a regular file');
}
