import { BackdialError, messageOf, systemCode } from '../base/errors.js';

/**
 * Makes the error for something that the user wrote wrongly. The message should name the cause and
 * how to fix it.
 */
export function usageError(message: string, cause?: unknown): BackdialError {
  return new BackdialError('INVALID_OPTION', message, { cause });
}

const FILE_ERRORS: Record<string, string | undefined> = {
  ENOENT: 'there is no such file; check the path',
  ENOTDIR: 'a part of the path is not a folder; check the path',
  EISDIR: 'it is a folder; name a file',
  EACCES: 'permission denied; run as its owner, or change its mode',
  EROFS: 'the file system is read-only; choose another place',
  ENOSPC: 'the disk is full; make room',
};

export function describeFileError(error: unknown): string {
  return FILE_ERRORS[systemCode(error) ?? ''] ?? messageOf(error);
}
