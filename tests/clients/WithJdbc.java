import java.sql.*;

/** Reads the group table g.t of the hub at the given URL in each of JDBC's ways, and prints what it gets. */
class WithJdbc {
    static void print(String label, ResultSet rows, int column) throws SQLException {
        System.out.print(label);
        while (rows.next()) System.out.print(" " + rows.getString(column));
        System.out.println();
    }

    public static void main(String[] arguments) throws SQLException {
        try (Connection hub = DriverManager.getConnection(arguments[0])) {
            print("columns", hub.getMetaData().getColumns(null, "g", "t", "%"), 4);

            // From its fifth run it is a named statement with binary results, and later it gets a generic plan.
            PreparedStatement sum = hub.prepareStatement("SELECT sum(n) FROM g.t WHERE n > ? AND _member = ?");
            System.out.print("prepared");
            for (int run = 0; run < 12; run++) {
                sum.setInt(1, run % 4);
                sum.setString(2, "a");
                ResultSet rows = sum.executeQuery();
                rows.next();
                System.out.print(" " + rows.getLong(1));
            }
            System.out.println();

            // With a fetch size, the portal is suspended while other statements run.
            hub.setAutoCommit(false);
            hub.setTransactionIsolation(Connection.TRANSACTION_REPEATABLE_READ);
            Statement walk = hub.createStatement(), few = hub.createStatement();
            walk.setFetchSize(2);
            ResultSet suspended = walk.executeQuery("SELECT n FROM g.t ORDER BY n");
            few.setMaxRows(2);
            print("few", few.executeQuery("SELECT n FROM g.t ORDER BY n DESC"), 1);
            print("fetched", suspended, 1);
            hub.commit();

            try {
                few.executeUpdate("DELETE FROM g.t");
            } catch (SQLException refusal) {
                System.out.println("write " + refusal.getSQLState());
            }
        }
    }
}
