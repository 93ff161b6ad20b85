import { BUNDLE, NODE_IS_NEW_ENOUGH, NODE_NEEDED } from './own-files.js';
import type { ScriptValues } from './script-values.js';

const quoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/**
 * The installer for Windows. It is all in one pair of brackets, so a cut script does not parse.
 * It throws on failure, because `exit` would close the user's window.
 */
export function powershellScript({ base, link, refusal, checksums }: ScriptValues): string {
  const entries = [...checksums].map(([name, hash]) => `    '${name}' = '${hash}'`);
  return `# Installs the backdial agent as a service. Run it as an administrator, with a token in
# $env:BACKDIAL_TOKEN. Its arguments go to "backdial service install agent".
(& { try {
  $ErrorActionPreference = 'Stop'
  $ProgressPreference = 'SilentlyContinue'
  $base = ${quoted(base)}
  $link = ${quoted(link)}
  $refusal = ${quoted(refusal)}
  $checksums = @{
${entries.join('\n')}
  }

  if ($refusal) { throw "backdial: $refusal" }
  if ($env:OS -ne 'Windows_NT') { throw "backdial: this script is for Windows; use $base/install.sh" }
  $arch = if ($env:PROCESSOR_ARCHITEW6432) { $env:PROCESSOR_ARCHITEW6432 } else { $env:PROCESSOR_ARCHITECTURE }
  $name = "backdial-windows-$("$arch".ToLower().Replace('amd64', 'x64')).exe"
  $node = $null
  if (-not $checksums[$name]) {
    $problem = "backdial: the server has no $name in its --downloads folder"
    $name = '${BUNDLE}'
    if (-not $checksums[$name]) { throw "$problem, and no $name" }
    $node = Get-Command node -CommandType Application -ErrorAction SilentlyContinue | Select-Object -First 1
    if (-not $node) { throw "$problem, and there is no node on the PATH; install ${NODE_NEEDED}" }
    & $node -e 'process.exit(${NODE_IS_NEW_ENOUGH} ? 0 : 1)'
    if ($LASTEXITCODE -ne 0) { throw "$problem, and node $(& $node --version) is too old; install ${NODE_NEEDED}" }
  }

  $folder = Join-Path ([IO.Path]::GetTempPath()) "backdial-$([Guid]::NewGuid())"
  $file = Join-Path $folder $name
  $null = [IO.Directory]::CreateDirectory($folder)
  try {
    Write-Host "backdial: downloading $base/downloads/$name"
    try { Invoke-WebRequest -UseBasicParsing -Uri "$base/downloads/$name" -OutFile $file }
    catch { throw "backdial: the download failed, and nothing was installed: $_" }
    if ((Get-FileHash -Algorithm SHA256 -LiteralPath $file).Hash -ne $checksums[$name]) {
      throw "backdial: $name has the wrong checksum, so it was not run; it was cut short, damaged or just replaced"
    }
    if ($node) { & $node $file service install agent $link @args }
    else { & $file service install agent $link @args }
    if ($LASTEXITCODE -ne 0) { throw "backdial: the install failed with exit code $LASTEXITCODE" }
  } finally {
    Remove-Item -LiteralPath $folder -Recurse -Force -ErrorAction SilentlyContinue
  }
} finally {
  Remove-Item Env:BACKDIAL_TOKEN -ErrorAction SilentlyContinue
} } @args | Out-Host)`;
}
