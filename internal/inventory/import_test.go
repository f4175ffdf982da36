package inventory

import (
	"archive/zip"
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/bolt"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

var (
	operator = auth.Caller{Actor: fleet.Actor{Name: "token:test"}, Role: auth.RoleOperator}
	spki     = Must(x509.MarshalPKIXPublicKey(Key().Public()))
	key      = base64.StdEncoding.EncodeToString(spki)

	clean = "id,public_key,address,uid,sequence,model,tags,latitude,longitude\n" +
		"007," + key + ",10.0.0.7,QUIwMDAwMDAwMDA3,4711,Leuchte Größe 12\",north;ring,52.132635,-5.291266\n" +
		"=1+1," + key + ",,,,,,,\n"
)

type rig struct {
	testing.TB
	*Inventory
}

func newRig(t testing.TB) rig {
	folder := t.TempDir()
	s := Must(bolt.Open(filepath.Join(folder, "store"), nil))
	t.Cleanup(func() { OK(t, s.Close()) })
	return rig{t, over(s, folder)}
}

func over(s store.Store, scratch string) *Inventory {
	profiles := fleet.Profiles{fleet.DefaultProfile: {Name: fleet.DefaultProfile, RenewalPoint: 2.0 / 3}}
	return New(Options{Store: s, Profiles: profiles, Transports: []fleet.Transport{fleet.TransportOSLP}, Scratch: scratch,
		NewcomerTrust: func() fleet.PlatformTrust { return fleet.PlatformTrust{} }})
}

func (r rig) try(file string, o ImportOptions) (Summary, error) {
	return r.Import(r.Context(), operator, strings.NewReader(file), o)
}

func (r rig) take(file string) Summary {
	r.Helper()
	summary, err := r.try(file, ImportOptions{})
	if err != nil {
		r.Fatal(listed(err))
	}
	return summary
}

func (r rig) export() string {
	var out strings.Builder
	OK(r, Must(r.Export(r.Context(), operator, fleet.DeviceFilter{}))(r.Context(), &out))
	return out.String()
}

func (r rig) size() int { return Must(r.store.Counts(r.Context(), "")).Sum(fleet.ByStanding) }

func listed(err error) string {
	faults, ok := errors.AsType[*Faults](err)
	if !ok {
		return fmt.Sprint(err)
	}
	var lines []string
	for _, f := range faults.List {
		lines = append(lines, fmt.Sprintf("%d %s: %s", f.Line, f.Column, f.Message))
	}
	return strings.Join(lines, "\n")
}

func workbook(fill func(*excelize.File, string)) string {
	book := excelize.NewFile()
	Must(book.NewSheet("Fleet"))
	_ = book.SetCellValue("Sheet1", "A1", "Notes")
	fill(book, "Fleet")
	return Must(book.WriteToBuffer()).String()
}

func format(book *excelize.File, sheet, cell, pattern string) {
	_ = book.SetCellStyle(sheet, cell, cell, Must(book.NewStyle(&excelize.Style{CustomNumFmt: &pattern})))
}

func TestEveryFormGivesTheSameFleet(t *testing.T) {
	reference := newRig(t)
	reference.take(clean)
	want := reference.export()
	Contains(t, want, "\n007,", "Größe", "'=1+1", ",-5.291266,")

	quotedTags := strings.Replace(clean, "north;ring", `"north;ring"`, 1)
	semicolons := strings.NewReplacer(",", ";", "52.", "52,", "-5.", "-5,").Replace(quotedTags)
	tabs := strings.ReplaceAll(clean, ",", "\t")
	object := `{"ID":"007","publicKey":"` + key + `","address":"10.0.0.7","uid":"QUIwMDAwMDAwMDA3","sequence":4711,"model":"Leuchte Größe 12\"",` +
		`"tags":["ring","north"],"latitude":52.132635,"longitude":-5.291266,"extra":{"a":[1]}}`
	second := `{"id":"=1+1","public_key":"` + key + `","model":null}`
	for name, file := range map[string]string{
		"byte-order mark, CRLF":      "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR, no last newline":        strings.ReplaceAll(strings.TrimSpace(clean), "\n", "\r"),
		"UTF-16 with tabs":           Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(tabs)),
		"UTF-16BE, unmarked":         Must(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(clean)),
		"Windows-1252":               Must(charmap.Windows1252.NewEncoder().String(clean)),
		"semicolons, decimal commas": semicolons,
		"sep= line":                  "sep=;\n" + semicolons,
		"titles and empty rows":      "Device ID\n\"Fleet, north\",,\n\n" + strings.ReplaceAll(clean, "\n", "\n,,,\n \n"),
		"stray spaces":               strings.ReplaceAll(quotedTags, ",", " , "),
		"header case and spacing":    strings.Replace(clean, "id,public_key,address", " Device ID ,PUBLIC-KEY,IP Address", 1),
		"extra columns":              "note," + strings.Replace(strings.ReplaceAll(clean, "\n", "\nx,"), "x,007", "\"a\nb\",007", 1)[:len(clean)+8],
		"marked as text":             strings.Replace(clean, "007,", `="007",`, 1),
		"PEM keys":                   strings.ReplaceAll(clean, key, `"`+string(pemfile.PublicKey(spki))+`"`),
		"hexadecimal":                strings.NewReplacer(key, hex.EncodeToString(spki), "QUIwMDAwMDAwMDA3", "414230303030303030303037").Replace(clean),
		"JSON":                       "[\n" + object + ",\n" + second + "\n]",
		"wrapped JSON":               `{"count":2,"devices":[` + object + "," + second + "]}",
		"JSON Lines":                 object + "\n\n" + second + "\n",
		"its own export":             want,
		"XLSX": workbook(func(book *excelize.File, sheet string) {
			_ = book.SetSheetRow(sheet, "B1", &[]any{"Our fleet"})
			_ = book.SetSheetRow(sheet, "B3", new(strings.Split(strings.Split(clean, "\n")[0], ",")))
			_ = book.SetSheetRow(sheet, "B4", &[]any{7, key, "10.0.0.7", "QUIwMDAwMDAwMDA3", 4711, `Leuchte Größe 12"`, "north;ring", 52.132635, -5.291266})
			_ = book.SetSheetRow(sheet, "B6", &[]any{"=1+1", key})
			format(book, sheet, "B4", "000")
			format(book, sheet, "F4", "#,##0")
			format(book, sheet, "I4", "0.00")
		}),
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			first := r.take(file)
			Equal(t, "fleet", r.export(), want)
			Equal(t, "new, due and unregistered", []int{first.Effects[fleet.Added], first.Due, first.Unregistered}, []int{2, 2, 1})
			Equal(t, "repeated", r.take(file).Effects, map[fleet.Effect]int{fleet.Unchanged: 2})
		})
	}
}

func TestFaultsNameLineColumnAndCause(t *testing.T) {
	private := base64.StdEncoding.EncodeToString(Must(x509.MarshalPKCS8PrivateKey(Key())))
	p384 := Must(fleet.PublicKeyOf(Must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)).Public())).Base64()
	const top, uid = "id,public_key,uid\n", "QUIwMDAwMDAwMDA3"
	for _, tc := range []struct{ file, want string }{
		{top + "1.02E+16," + key, `2 id: id "1.02E+16" looks like a long number that a spreadsheet has rounded`},
		{workbook(func(book *excelize.File, sheet string) {
			_ = book.SetSheetRow(sheet, "A1", &[]any{"id", "public_key"})
			_ = book.SetSheetRow(sheet, "A2", &[]any{nil, key})
			_ = book.SetCellDefault(sheet, "A2", "1.0200000000000012E+16") // as Excel stores it
		}), "a spreadsheet has rounded"},
		{top + "a," + key + "\nb," + key + "\na," + key, "4 id: id a is also on line 2"},
		{top + "a," + key + "," + uid + "\nb," + key + "," + uid, "3 uid: uid is also on line 2"},
		{top + "a," + p384, "2 public_key: public_key is an ECDSA key on P-384"},
		{top + "a," + private, "2 public_key: public_key holds a private key"},
		{top + "a,x,y\nb c," + key, "2 public_key: public_key is not a public key\n2 uid: uid \"y\" is not 12 bytes, as 16 characters of base64 or 24 of hexadecimal\n3 id"},
		{"Title\nid,model\na,b\nc,d", "2 public_key: public_key is not among the columns, and 2 of"},
		{"name,key\na,b", "1 id: id is not among the columns"},
		{"id,public_key,Public Key\na,b,c", `1 public_key: public_key is in two columns`},
		{"id,latitude,longitude\na,52,1,5,2", "2 : the row has 2 cells more than the header"},
		{"id,latitude,longitude,model,tags\na,52,37,4,89,,", "2 : the row has 1 cells more"},
		{top + "#N/A," + key, "2 id: id holds #N/A"},
		{`{"id":"a","items":[],"address":{"host":"x"}}`, "1 address: address holds (an object)"},
		{workbook(func(book *excelize.File, sheet string) {
			_ = book.SetSheetRow(sheet, "A1", &[]any{"id", "public_key"})
			_ = book.SetSheetRow(sheet, "A2", &[]any{45992, key})
			format(book, sheet, "A2", "d-mmm")
		}), "2 id: id holds (a date)"},
		{top + "a,\"" + key + "\nb," + key, "2 : a quote is opened and never closed"},
		{top + "a," + strings.Repeat("x", 1<<20), "2 : the row is longer than"},
		{top + Must(charmap.Windows1251.NewEncoder().String("фонарь,")) + key, "2 : this is neither UTF-8 nor"},
		{"[\n{\"id\":\"a\",\"public_key\":\"" + key + "\"},\n{\"id\":\"b\"}]", "3 public_key: public_key is missing"},
		{"[\n{\"id\":\"a\",\"public_key\":\"" + key + "\"},\n", "the JSON is cut off"},
		{"{\"id\":\"" + strings.Repeat("x", 4<<20), "a value is too long"},
		{"", "1 : the file is empty"},
		{"PK\x03\x04junk", "not a readable XLSX"},
	} {
		r := newRig(t)
		_, err := r.try(tc.file, ImportOptions{})
		Contains(t, listed(err), tc.want)
		Equal(t, "the key is repeated", strings.Contains(listed(err), private[:60]), false)
		Equal(t, "devices", r.size(), 0)
	}
}

func TestWorkbookThatUnpacksToGigabytesIsRefusedUnopened(t *testing.T) {
	var bomb bytes.Buffer
	archive := zip.NewWriter(&bomb)
	// Only the directory is true. Had the part been opened, the error would be another.
	Must(Must(archive.CreateRaw(&zip.FileHeader{Name: "xl/worksheets/sheet1.xml", Method: zip.Deflate, UncompressedSize64: 900 << 20, CompressedSize64: 4})).Write([]byte("junk")))
	OK(t, archive.Close())
	_, err := newRig(t).try(bomb.String(), ImportOptions{})
	ErrorSays(t, err, "unpacks to more")
}

func TestGXFTablesAsExported(t *testing.T) {
	r := newRig(t)
	first := r.take("id,creation_time,version,device_identification,device_type,device_uid,sequence_number,public_key\n" +
		"1,2020-01-01 10:00:00,4,SSLD_000-00-01,SSLD,QUIwMDAwMDAwMDA3,65535," + key + "\n2,2020-01-01 10:00:00,0,spare,,\\N,NULL," + key + "\n")
	Equal(t, "ignored", first.Ignored, []string{"id", "creation_time", "version", "device_type"})

	const devices = "id,device_identification,network_address,gps_latitude,gps_longitude\n31,SSLD_000-00-01,10.0.0.7/32,52.1,5.2\n32,a meter,10.0.0.8,,\n"
	second := Must(r.try(devices, ImportOptions{KnownOnly: true}))
	Equal(t, "effects", second.Effects, map[fleet.Effect]int{fleet.Changed: 1, Skipped: 1})
	d := Must(r.store.Device(t.Context(), "SSLD_000-00-01"))
	Equal(t, "device", fmt.Sprint(d.Reachable(), " ", d.Address, " ", d.Session.Window.Sequence), "true 10.0.0.7:12122 65535")
}

func TestDryRunObserveAndKeys(t *testing.T) {
	r := newRig(t)
	Equal(t, "due in a dry run", Must(r.try(clean, ImportOptions{DryRun: true})).Due, 2)
	Equal(t, "devices", r.size(), 0)
	Equal(t, "due when observed", Must(r.try(clean, ImportOptions{Observe: true})).Due, 0)
	Equal(t, "reviews", len(Must(r.store.DueReviews(t.Context(), 9))), 0)

	Must(r.Update(t.Context(), operator, "007", Change{Row: Row{ColumnObserve: "false"}}))
	Equal(t, "the same import again", Must(r.try(clean, ImportOptions{Observe: true})).Effects[fleet.Unchanged], 2)
	Equal(t, "reviews", len(Must(r.store.DueReviews(t.Context(), 9))), 1)

	Must(r.try(r.export(), ImportOptions{Observe: true}))
	const ending = "id,observe\n=1+1,false"
	Equal(t, "a file's column under --observe", Must(r.try(ending, ImportOptions{Observe: true})).Effects[fleet.Unchanged], 1)

	rekeyed := "id,public_key\n007," + Must(fleet.PublicKeyOf(Key().Public())).Base64()
	_, err := r.try(rekeyed, ImportOptions{})
	Contains(t, listed(err), "2 public_key: public_key would replace the key")
	Equal(t, "with consent", Must(r.try(rekeyed, ImportOptions{ReplaceKeys: true})).Effects[fleet.Changed], 1)
}

// dying is a store whose process dies after a number of writes.
type dying struct {
	store.Store
	writes int
}

var errDied = errors.New("died")

func (d *dying) alive() error {
	if d.writes--; d.writes < 0 {
		return errDied
	}
	return nil
}

func (d *dying) UpdateAll(ctx context.Context, actor fleet.Actor, ids []fleet.DeviceID, change func(int, *fleet.Dossier) error) error {
	if err := d.alive(); err != nil {
		return err
	}
	return d.Store.UpdateAll(ctx, actor, ids, change)
}

func (d *dying) UpdateShelf(ctx context.Context, name string, change func(*store.Shelf[[]byte]) error, keys ...string) error {
	if err := d.alive(); err != nil {
		return err
	}
	return d.Store.UpdateShelf(ctx, name, change, keys...)
}

func rows(n int) io.Reader {
	var file bytes.Buffer
	file.WriteString("id,public_key\n")
	for i := range n {
		fmt.Fprintf(&file, "d%d,%s\n", i, key)
	}
	return &file
}

func TestCrashAtAnyWriteLeavesAllOrNothing(t *testing.T) {
	const n = batchSize + 10
	for writes := 0; ; writes++ {
		r := newRig(t)
		_, err := over(&dying{r.store, writes}, r.scratch).Import(t.Context(), operator, rows(n), ImportOptions{})
		Must(r.FinishImport(t.Context())) // as the next start does
		Equal(t, fmt.Sprint("devices after ", writes, " writes"), r.size(), min(writes, 1)*n)
		if err == nil {
			Equal(t, "writes in all", writes, 5)
			Equal(t, "journals left", len(Must(os.ReadDir(filepath.Join(r.scratch, string(store.Journals))))), 0)
			return
		}
	}
}

func TestRowOvertakenAfterItsCheckDoesNotBlockTheRest(t *testing.T) {
	r := newRig(t)
	_, err := over(&dying{r.store, 1}, r.scratch).Import(t.Context(), operator, strings.NewReader(clean), ImportOptions{})
	ErrorSays(t, err, "the service will finish it")
	Must(r.Add(t.Context(), operator, Row{ColumnID: "quick", ColumnPublicKey: key, ColumnUID: "QUIwMDAwMDAwMDA3"}))
	Must(r.FinishImport(t.Context()))
	Equal(t, "devices", r.size(), 3)
	Equal(t, "the UID of the loser", Must(r.store.Device(t.Context(), "007")).Session.UID, nil)
}

func FuzzImport(f *testing.F) {
	for _, file := range []string{clean, "sep=;\nid;x\n\"a\"\"\";b", `{"devices":[{"id":1,"tags":[2]}]}`, "\xff\xfei\x00d\x00"} {
		f.Add(file)
	}
	r := newRig(f)
	f.Fuzz(func(t *testing.T, file string) {
		_, err := r.Import(t.Context(), operator, strings.NewReader(file), ImportOptions{DryRun: true})
		if _, explained := errors.AsType[problem.Kind](err); err != nil && !explained {
			t.Errorf("an error that the user is not shown: %v", err)
		}
	})
}
