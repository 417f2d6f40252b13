import { describe, expect, it } from 'vitest';
import { Redactor } from './redactor.js';

const redactor = new Redactor();

describe('a password in a connection string', () => {
  it.each([
    ['postgres://app:§@db.example/shop', 'hunter2'],
    ['postgres://postgres:§@localhost', 'postgres'],
    ['psql "postgresql://app:§@db:5432/shop?user=a@b" -c select', 'p@ss/w#rd?'],
    ['redis://:§@cache:6379', '12345'],
    ['mongodb+srv://ada@corp:§@one,two/db', 'p%40ss:word'],
    ['amqps://app:§@[::1]:5671', "it's(1)"],
    ['{"url":"mysql:\\/\\/app:§@db\\/shop"}', 'hunter2'],
    ['app:§@tcp(db:3306)/shop', 'p@ss'],
    ['jdbc:oracle:thin:scott/§@db:1521/shop', 'tiger'],
    ['jdbc:postgresql://db/shop?user=app&password=§&ssl=true', 'hun;ter2'],
    ['https://db.example/?sslpassword=§', 'hunter2'],
    ['jdbc:sqlserver://db:1433;user=sa;password=§;encrypt=true', 'hun&ter2'],
    ['host=db user=app password=§ dbname=shop', 'hun;ter2'],
    ["host=db password='§' dbname=shop", "two \\' words"],
    ['host = db password = § dbname = shop', 'hunter2'],
    ['Server=db;User Id=sa;Password=§;Encrypt=true', 'two words'],
    ['Server=db; Password = §', 'hunter2'],
    ['Password=§;Server=db', 'two words'],
    ['Data Source=db;Password="§";', 'a;b""c'],
    ['Driver={ODBC Driver 18};UID=sa;PWD={§};', 'a;b}}c'],
    ['DSN=shop;UID=sa;PWD=§', '/hunter2'],
    ['DefaultEndpointsProtocol=https;AccountName=shop;AccountKey=§;EndpointSuffix=a', 'ab+c/D1=='],
    ['Endpoint=sb://bus.example/;SharedAccessKeyName=app;SharedAccessKey=§', 'ab+c/D1='],
    ['cache:6379,password=§', 'hunter2'],
    ['PGPASSWORD=§ psql -h db', '$ecret'],
    ['mysql --password=§ shop', 'password'],
  ])('is masked, and raises no alarm: %s', (template, password) => {
    const text = template.split('§').join(password);

    expect(redactor.mask(text)).toBe(template.replace('§', '[secret]'));
    expect(redactor.mask(redactor.mask(text))).toBe(redactor.mask(text));
    expect(redactor.findSecretKinds([text])).toEqual([]);
  });

  it.each([
    'https://registry.example:4873/@scope/name',
    'http://localhost:3000?email=ada@example.com',
    'http://[::1]:80/@ada',
    'http://localhost:$PORT/users/ada@example.com',
    'http://localhost:{port}/@ada',
    'file://C:/shop/node_modules/@types/node',
    'docker://alpine:3.20@sha256:0a1b2c',
    String.raw`/^https?:\/\/(?:\S+(?::\S*)?@)?host/`,
    'ssh://git@example.com:22/repo.git',
    'postgres://app:${DB_PASSWORD}@db/shop',
    'postgres://app:<password>@db/shop',
    'connect(user=user, password=password)',
    'const password = read(); if (password==other) return password=>1;',
    'UPDATE users SET password=? WHERE id=?',
    'Server=db;Password="";Encrypt=true',
    "host=db password='' user='app'",
    'PWD=/home/ada OLDPWD=/tmp',
    'Server=db;Password=;Encrypt=true',
  ])('is not seen in %s', (text) => {
    expect(redactor.mask(text)).toBe(text);
  });

  it.each([
    'password=$(reboot)',
    'password="`reboot`"',
    'curl x://a:$(reboot)@b',
    'host=a;password=b rm -rf /home/dev',
  ])('hides no path or substituted command from the log: %s', (text) => {
    expect(redactor.mask(text)).toMatch(/reboot|-rf \/home\/dev/);
  });

  it('is masked among very many, and then hides nothing from the user who approves', () => {
    const text = `${'x://a:hunter2@b '.repeat(20_000)}; reboot`;

    expect(redactor.mask(text)).not.toContain('hunter2');
    expect(redactor.maskNarrowly(text)).toMatch(/; reboot$/);
  });

  it('is hidden from the user who approves only if it can be nothing else', () => {
    expect(redactor.maskNarrowly('postgres://app:hunter2@db')).toBe('postgres://app:[secret]@db');
    for (const text of [
      'echo x://a:;reboot;@b',
      'https://evil.example:x/@good.example',
      'host=a;password=b reboot',
      `echo "password='"; reboot; echo "'"`,
    ]) {
      expect(redactor.maskNarrowly(text)).toBe(text);
    }
  });
});
