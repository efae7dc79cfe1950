package report

import (
	"fmt"
	"math"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// A tile is a square, with a gap to the next. Its fill rises from the bottom.
const (
	tileSide  = 9
	tilePitch = 10
)

type drawing struct {
	Width, Height, Side int
	Tiles               []tile
}

type tile struct {
	X, Y        int
	FillY, Fill float64
	Kind        inspect.PageKind
	Colour      string // of a slab page
	Title       string
}

func (r *Report) drawMap() drawing {
	cells, columns := r.Map.Cells, 64
	if len(cells) > 1024 {
		columns = 128
	}
	chunkBytes := make(map[slabs.ClassID]int64)
	for _, class := range r.Slabs.Classes {
		chunkBytes[class.Class] = class.ChunkBytes
	}
	d := drawing{Width: columns * tilePitch, Height: (len(cells) + columns - 1) / columns * tilePitch, Side: tileSide}
	for i, cell := range cells {
		first := int64(i) * r.Map.PagesPerCell
		t := tile{X: i % columns * tilePitch, Y: i / columns * tilePitch, Kind: cell.Kind}
		t.Title = fmt.Sprintf("page %d: %s", first, cell.Kind)
		if cell.Pages > 1 {
			t.Title = fmt.Sprintf("pages %d to %d: mostly %s", first, first+cell.Pages-1, cell.Kind)
		}
		if cell.Kind == inspect.SlabPage {
			size, room := chunkBytes[cell.Class], cell.Pages*mmapstore.PageSize
			t.Colour, t.Fill = chunkColour(size), tileSide*float64(cell.ItemBytes)/float64(room)
			t.FillY = float64(t.Y+tileSide) - t.Fill
			t.Title += fmt.Sprintf(" class %d (%d B chunks), %s full", cell.Class, size, printable.Percent(cell.ItemBytes, room))
		}
		d.Tiles = append(d.Tiles, t)
	}
	return d
}

// ramp runs from the smallest chunks to whole pages.
var ramp = [...][3]float64{{59, 76, 192}, {38, 139, 210}, {32, 170, 150}, {140, 190, 60}, {240, 180, 40}, {235, 120, 50}, {200, 60, 110}}

// chunkColour places a chunk size on the ramp by its logarithm. Only whole pages
// get the last colour.
func chunkColour(size int64) string {
	const smallest = 48
	steps := float64(len(ramp) - 2)
	at := min(steps+1, steps*math.Log(float64(max(size, smallest))/smallest)/math.Log(float64(slabs.MaxChunkSize)/smallest))
	i := min(int(at), len(ramp)-2)
	mix := func(channel int) int {
		return int(ramp[i][channel] + (at-float64(i))*(ramp[i+1][channel]-ramp[i][channel]))
	}
	return fmt.Sprintf("#%02x%02x%02x", mix(0), mix(1), mix(2))
}
