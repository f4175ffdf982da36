package console

import (
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/inventory"
)

// An importStep is the form, the result of its dry run, or that of the import.
type importStep struct {
	*api.ImportSummary
	Ticket string
}

const importTitle = "Import devices"

func (c *console) importPage(v *visit) error { return show(v, "import", importTitle, importStep{}) }

func (c *console) checkImport(v *visit) error {
	file, _, err := v.upload()
	if err != nil {
		return err
	}
	defer file.Close()
	summary, ticket, err := c.Inventory.Stage(v.ctx, v.Caller, file, inventory.ImportOptions{Observe: v.ticked("observe"), ReplaceKeys: v.ticked("replace_keys")})
	if err != nil {
		return err
	}
	return show(v, "import", importTitle, importStep{new(api.SummaryOf(summary, true)), ticket})
}

func (c *console) confirmImport(v *visit) error {
	summary, err := c.Inventory.ImportStaged(v.ctx, v.Caller, v.Form.Get("ticket"))
	if err != nil {
		return err
	}
	return show(v, "import", importTitle, importStep{ImportSummary: new(api.SummaryOf(summary, false))})
}
