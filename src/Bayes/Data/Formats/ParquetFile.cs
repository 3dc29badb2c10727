using Bayes.Input;
using Parquet.Schema;
using Parquet.Serialization;

namespace Bayes.Data.Formats;

/// <summary>Reads a Parquet file's plain columns. A row's line is its number.</summary>
internal static class ParquetFile
{
    public static DataTable Read(SourceFile source)
    {
        var content = Task.Run(() => ParquetSerializer.DeserializeUntypedAsync(new MemoryStream(source.Bytes))).GetAwaiter().GetResult();
        var names = content.Schema.Fields.Where(field => field is DataField { IsArray: false }).Select(field => field.Name).ToList();
        var table = new DataTable(source.Path, names, 0, typed: true);
        foreach (var (index, row) in content.Data.Index())
        {
            table.AddRow(index + 1);
            foreach (var name in names)
                table.AddValue(row.GetValueOrDefault(name));
        }

        return table;
    }
}
