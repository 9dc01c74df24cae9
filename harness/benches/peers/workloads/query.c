/* A short SQLite program: it stands for one test process of a suite. */
#include <stdio.h>

#include "sqlite3.h"

static const char SCRIPT[] =
    "CREATE TABLE item(id INTEGER PRIMARY KEY, name TEXT, price REAL);"
    "CREATE INDEX by_name ON item(name);"
    "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100)"
    "  INSERT INTO item SELECT i, 'item ' || (i * 37 % 11), i * 1.5 FROM n;"
    "UPDATE item SET price = price * 2 WHERE id % 3 = 0;"
    "DELETE FROM item WHERE name LIKE '%7';"
    "SELECT name, count(*), sum(price) FROM item GROUP BY name ORDER BY 3 DESC LIMIT 3;";

static int print_row(void *unused, int columns, char **values, char **names) {
    for (int i = 0; i < columns; i++)
        printf("%s=%s%c", names[i], values[i], i + 1 < columns ? ' ' : '\n');
    return 0;
}

int main(void) {
    sqlite3 *db;
    if (sqlite3_open(":memory:", &db) || sqlite3_exec(db, SCRIPT, print_row, NULL, NULL)) {
        fprintf(stderr, "%s\n", sqlite3_errmsg(db));
        return 1;
    }
    return sqlite3_close(db);
}
